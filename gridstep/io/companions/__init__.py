"""The files that go with a case: its costs, steps, outages and scenarios, and GO's solution file."""
