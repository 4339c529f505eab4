"""The bracket: the SBGIA with its bias bounded from both sides.

A fitted value of playing on gives a martingale and a stopping rule. The SBGIA at K = 1, with that
martingale inside its optimum, bounds the index from above; the rule's reward rate bounds it from
below. Both are sampled on fresh paths, so a poor fit widens the interval but does not break it.

| module       | job                                                             |
| ------------ | --------------------------------------------------------------- |
| `tail`       | bounds on what lies past the end of a path                      |
| `scout`      | a first guess at the index, and the horizon                     |
| `successors` | the next states of a batch, enumerated or stratified            |
| `spline`     | regression on a state's features                                |
| `value`      | the fitted value of playing on                                  |
| `pilot`      | the paths that it is fitted on                                  |
| `fit`        | fitting it, backward in time                                    |
| `paths`      | both bounds along fresh paths                                   |
| `leaps`      | the error that may hide behind jumps that no path took          |
| `tally`      | from those paths to an interval                                 |
| `cost`       | estimates of CPU time, and the batches that follow from them    |
| `search`     | whether to add paths or to fit better, within the budget        |
| `method`     | the settings, and what the interval may claim                   |
"""
