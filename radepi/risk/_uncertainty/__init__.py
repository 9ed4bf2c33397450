"""These modules turn uncertain models, doses and factors into intervals."""
