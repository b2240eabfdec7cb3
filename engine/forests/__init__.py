"""List, pack and count the forests of a graph. Start at `generator`; `adjugate` sums them without listing."""
