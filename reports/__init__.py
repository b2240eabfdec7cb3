"""What people read: formulas, drawings and the HTML report."""
