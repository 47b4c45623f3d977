"""The names of the three fields of the paper's model, which every result has."""

DISPLACEMENT, DAMAGE, PLASTIC_STRAIN = "displacement", "damage", "plastic_strain"
STANDARD_FIELDS = (DISPLACEMENT, DAMAGE, PLASTIC_STRAIN)
