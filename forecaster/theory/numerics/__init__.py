"""The machinery under the paper's equations: meshes, quadrature, collocation and inversion."""
