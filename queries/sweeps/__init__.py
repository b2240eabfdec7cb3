"""One model at many points. Start at `sweep`; `plan` chooses the route and `point_solver` takes it."""
