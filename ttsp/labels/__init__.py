"""What people confirmed or typed, as questions with answers for `ttsp eval`."""
