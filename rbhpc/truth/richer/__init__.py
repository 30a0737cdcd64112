"""The truth beside a discretisation of higher degree: solutions carried over, duals, and local errors."""
