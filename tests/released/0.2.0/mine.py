def even(observation):
    return [1, 0, 1, 0, 1, 0, 1]
