"""The options that the tests of answers and of letters share."""

OPTIONS = ["a blue van", "A red car", "1/2", "None"]
METALS = ["brass", "steel", "wood", "glass"]
