"""Most tests are about the reduction, and would take three times as long with the mesh's error.

Importing this turns that off by default. Those that test it ask for it, and the tutorials run as they are
written.
"""

from rbhpc.offline.settings import OfflineSettings

OfflineSettings.model_fields["mesh_error"].default = "none"
OfflineSettings.model_rebuild(force=True)
