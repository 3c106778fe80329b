REPLACED: dict = {}
