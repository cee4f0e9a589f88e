"""The checks of the method's assumptions, by subject. Each gives a figure, and says what to do when it fails."""
