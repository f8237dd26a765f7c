"""Plans that survive a wrong forecast: across scenarios, to a reliability, or with triggers."""
