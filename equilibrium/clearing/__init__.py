"""One program from the components, its certificate, and why it is infeasible."""
