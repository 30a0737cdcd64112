"""Model files, changed by hand."""

import io
import json

import h5py
import numpy as np

from rbhpc.online.storage.model_file import sealed


def tamper(path, change):
    """Edit a model as a stranger would, who also mends the checksum."""
    image = io.BytesIO(path.read_bytes())
    with h5py.File(image, "r+") as file:
        manifest = json.loads(file["manifest"][()].tobytes())
        change(file, manifest)
        del file["manifest"]
        file["manifest"] = np.frombuffer(json.dumps(manifest).encode(), dtype=np.uint8)
    path.write_bytes(sealed(image.getvalue()))
