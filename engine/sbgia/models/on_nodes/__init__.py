"""Any Bayesian arm as a chain whose state is the posterior's weights on fixed nodes.

| module       | job                                                                |
| ------------ | ------------------------------------------------------------------ |
| `nodes`      | what a model is asked for, and what it gives                       |
| `cells`      | the outcome cut into cells, and their chances at each node         |
| `chain`      | steps, features and bounds, in kernels                             |
| `focus`      | a guess at the index, near which nodes must be dense               |
| `error`      | how far one set of nodes moves the index, against a finer set      |
| `refinement` | finer nodes until that error is small                              |
| `model`      | `OnNodes`, the base class                                          |
"""
