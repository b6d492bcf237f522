"""Read what another program wrote, for the checker. Where a table could mean two things, say so.

`headers` or else `layouts` tells what its `columns` hold, and `reading` makes a series of them,
with the help of `trajectory` if it is one.
`check` is the public function that hands the series and the problem to the checker.
"""
