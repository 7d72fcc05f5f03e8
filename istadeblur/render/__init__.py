"""Any window of the result: tiles, workers, and the stages around a solve."""
