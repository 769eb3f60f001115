"""Trips and route choice, as the user gives them or as they are guessed."""
