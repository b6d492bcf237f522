"""Judge the output of another Herman–Kluk program, and name its fault."""
