"""The OPF with taps, phase shifters and switched shunts on their steps."""
