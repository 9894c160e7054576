"""What a run says of itself: its notices, and the checks that catch a broken feed."""
