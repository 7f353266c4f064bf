"""The slice sampler for Dirichlet and Pitman-Yor process mixtures, and its moves."""
