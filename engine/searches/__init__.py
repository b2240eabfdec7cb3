"""Find the heaviest paths and forests without a catalog. Start at `best_first`."""
