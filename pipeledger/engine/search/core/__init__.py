"""What every search shares: the design space, estimates, programs, critical cases and patience."""
