"""Net settlement: from the debts that a plan discharges to the money that really moves."""
