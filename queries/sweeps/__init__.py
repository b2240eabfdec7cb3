"""One model at many points. Start at `sweep` and `streaming`; `plan` chooses the route and `point_solver` takes it."""
