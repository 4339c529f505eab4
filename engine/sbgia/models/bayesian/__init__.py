"""A model from two functions: a prior, and the distribution of an outcome.

| module         | job                                                          |
| -------------- | ------------------------------------------------------------ |
| `sample`       | the outcomes so far, in one canonical form                   |
| `distribution` | what `outcome` returns, with the methods that it lacks       |
| `axes`         | what `prior` returns, as a map from standard normal scores   |
| `zoom`         | where along those axes the posterior lies                    |
| `posterior`    | a fine product rule there, which gives the mean outcome      |
| `placement`    | a few hundred nodes in its place, for the chain              |
| `clouds`       | many trials' posteriors, as weighted nodes that follow them  |
| `imagined`     | FLGI's imagined pulls, from those clouds                     |
| `family`       | truths by name, their outcomes, and how their means move     |
| `trials`       | what the model does in trials, from those three              |
| `model`        | the class that users derive from                             |
| `fields`       | a field that takes a prior as data, or a number              |
"""
