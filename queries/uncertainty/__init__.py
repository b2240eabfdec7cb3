"""How sure an answer is. Start at `uncertainty`; `draws` solves each draw as a point of a sweep."""
