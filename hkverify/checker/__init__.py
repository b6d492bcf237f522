"""Judge the result of another Herman–Kluk program, and name its fault.

The idea: redo their run as a right program would, and compare. If the two differ, redo it with
each known fault, and name those that bring ours to theirs. Read in this order:

- `faults`: the table of faults. A new fault is one entry there.
- `imitation`: our result at their times, with any `mistake` made on purpose. `motion` moves
  its trajectories.
- `comparison`: the allowance, and one guess compared with their `series`.
- `search` and `fits`: which guesses are tried, and how a fault's size is found.
- `judge`: the verdict, which is an `outcome.Check`.
"""
