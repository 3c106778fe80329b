"""Steps that are not held to any stability limit, for the stiff parts of a run."""
