
// The inputs, the tables, and what follows a change.

const SLIDER_STEPS = 200;
const OUTSIDE = 1;
const PLAIN_NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;

// Gives a function that sets the controls to a value.
function addInput(parameter, index, change) {
  const list = byId("inputs"), steps = parameter.steps ?? SLIDER_STEPS;
  append(list, "label", parameter.name, { for: `slider-${index}` });
  const slider = append(list, "input", "", { id: `slider-${index}`, type: "range", min: 0, max: steps });
  const box = append(list, "input", "", {
    id: `number-${index}`, type: "text", spellcheck: false, "aria-label": `${labelled(parameter)}, as a number`,
    title: `From ${brief(parameter.low)} to ${brief(parameter.high)}`,
  });
  append(list, "span", parameter.unit);
  const set = (asked, source) => {
    const value = atStep(parameter, asked), isMoved = brief(value, 12) !== brief(asked, 12);
    if (source !== slider && Number.isFinite(value)) slider.value = steps * toShare(parameter, value);
    if (source !== box || isMoved) box.value = brief(value, 15);
    slider.setAttribute("aria-valuetext", withUnit(brief(value), parameter.unit));
    box.setAttribute("aria-invalid", !(value >= parameter.low && value <= parameter.high));
    const used = `${parameter.name} = ${withUnit(brief(value), parameter.unit)}`;
    change(value, source, source === box && isMoved ? ` This is for ${used}, the time step nearest to ${brief(asked)}.` : "");
  };
  slider.oninput = () => set(shortened(parameter, fromShare(parameter, slider.value / steps)), slider);
  box.onchange = () => set(PLAIN_NUMBER.test(box.value.trim()) ? Number(box.value) : NaN, box);
  return set;
}

// A transient model answers at its steps alone. This rounds as TimeGrid.count does.
function atStep(parameter, value) {
  const { steps, low, high } = parameter;
  if (!steps || !(value >= low && value <= high)) return value;
  return fromShare(parameter, Math.ceil(steps * toShare(parameter, value) - 0.5) / steps);
}

// Without the digits that a slider cannot resolve, so that the number shown is the number used.
function shortened({ low, high, isLog, steps }, value) {
  if (steps || value === low || value === high) return value;
  const step = (isLog ? value * Math.log(high / low) : high - low) / SLIDER_STEPS;
  return Math.min(Math.max(Number(supported(value, step)), low), high);
}

function addRows(table, items, width) {
  return items.map(() => {
    const row = append(byId(table).tBodies[0], "tr");
    return Array.from({ length: width }, () => append(row, "td"));
  });
}

function fill(cells, texts) {
  texts.forEach((text, column) => cells[column].textContent !== text && (cells[column].textContent = text));
}

function showOutputs({ outputs }, table, rows) {
  outputs.forEach(({ name, unit, kind, totalKind }, index) => {
    const { value, error, lower, upper } = answerOf(outputs, index, (row) => rows[row]), cells = table[index];
    const limits = [supported(lower, error, Math.floor), supported(upper, error, Math.ceil)];
    const stated = totalKind === "unknown" ? `${kind}, without the mesh's error` : totalKind;
    fill(cells, [name, supported(value, error), unit, `± ${roundedUp(error)}`, stated, ...limits]);
    Object.assign(cells[0].parentNode.dataset, { value, error, lower, upper });
  });
}

function showLimits({ limits, limitRows }, table, rows) {
  limits.forEach(({ name, unit, end, isUpper, reason }, index) => {
    const value = rows[limitRows + index], valid = `${isUpper ? "at most" : "at least"} ${withUnit(brief(end), unit)}`;
    fill(table[index], [name, withUnit(brief(value, 4), unit), valid, reason]);
    table[index][0].parentNode.classList.toggle("flagged", isUpper ? value > end : value < end);
  });
}

function showStatus({ parameters, statuses }, status, point, remark) {
  const faults = parameters
    .filter(({ low, high }, index) => status === OUTSIDE && !(point[index] >= low && point[index] <= high))
    .map(({ name, low, high, unit }) => ` ${name} needs a number from ${brief(low)} to ${withUnit(brief(high), unit)}.`);
  const unread = parameters.filter((_, index) => Number.isNaN(point[index])).map(({ name }) => name);
  const cause = unread.length
    ? `what is typed for ${unread.join(", ")} is no plain number. Use a decimal point and no unit, as in 0.05 or 5e-2`
    : statuses[status];
  fill([byId("status")], [(status ? `Flagged: ${cause}.${faults.join("")}` : "Answered.") + remark]);
  byId("status").classList.toggle("flagged", status !== 0);
}

async function main() {
  const model = JSON.parse(byId("description").textContent), arrayAt = await unpack(byId("blob").textContent);
  const kernel = new Kernel((await WebAssembly.instantiate(arrayAt(model.kernel))).instance, arrayAt);
  const run = kernel.load(model.program, SWEEP_BATCH), point = [];
  const sweep = new Sweep(model, run), fields = model.scene && new Fields(model, kernel);
  const outputs = addRows("outputs", model.outputs, 7), limits = addRows("limits", model.limits, 4);
  const update = (remark = "") => {
    const rows = run(point), status = rows[model.statusRow];
    showStatus(model, status, point, remark);
    showOutputs(model, outputs, rows);
    showLimits(model, limits, rows);
    sweep.follow(point, rows);
    // Outside the box a map may fold, so the mesh stays where it was.
    fields?.follow(status === OUTSIDE ? rows.map(() => NaN) : rows);
  };
  const setters = model.parameters.map((parameter, index) =>
    addInput(parameter, index, (value, source, remark) => {
      point[index] = value;
      if (source) update(remark);
    }),
  );
  byId("reset").onclick = () => {
    model.parameters.forEach((own, index) => setters[index](own.start));
    fields?.resetCamera();
    update();
  };
  for (const remark of model.remarks) append(byId("remarks"), "p", remark);
  byId("validity").hidden = !model.limits.length;
  sweep.input.selectedIndex = Math.max(model.parameters.findIndex((own) => own.steps), 0);
  document.querySelector("main").hidden = false;
  byId("reset").click();
}

main().catch((error) => {
  byId("status").textContent = `This browser cannot run the model: ${error.message}`;
  byId("status").classList.add("flagged");
});
