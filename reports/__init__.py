"""What people read: figures, formulas and pages. Start at `pages.report`, which uses the rest."""
