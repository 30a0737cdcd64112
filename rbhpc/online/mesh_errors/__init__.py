"""How far the finite element solution is from the PDE's: each way to tell, written as a program."""
