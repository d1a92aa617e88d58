"""What replaces the paper's oracle, so that a wearer need not mark anything."""
