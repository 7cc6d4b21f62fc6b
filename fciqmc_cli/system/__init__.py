"""What is to be solved: a model, a sector and a reference determinant."""
