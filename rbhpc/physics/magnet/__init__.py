"""The effects in a resistive magnet, a module each. `electrothermal.define` joins them."""
