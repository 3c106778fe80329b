"""One problem on several grids: how its runs differ, and what that says of their error."""
