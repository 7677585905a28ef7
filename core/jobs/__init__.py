"""One function for each thing that a user can ask for. The dock, Processing and the command line all call these."""
