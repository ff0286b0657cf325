"""The flows that `clearing serve` offers for each book, with their forms and schedules."""
