"""What is done with many solves: comparisons, studies, scenarios and refinement; and the command."""
