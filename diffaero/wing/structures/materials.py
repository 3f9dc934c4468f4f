"""The built-in materials, and what a wall takes from its material. docs/wing-file.md gives the sources."""

from jax import Array

from diffaero.physics.structures import laminate, strength
from diffaero.wing.schema import Design, Material

PLY_STRENGTHS = strength.Allowables._fields

# Typical values at room temperature, not design allowables.
BUILT_IN = {
    "aluminium-7075": Material(density=2810.0, poisson=0.33, modulus=71.7e9, strength=503e6),
    # Daniel and Ishai, Engineering Mechanics of Composite Materials: AS4/3501-6.
    "carbon-as4": Material(1600.0, 0.27, None, None, 147e9, 10.3e9, 7.0e9, 3.7e9, 2280e6, 1725e6, 57e6, 228e6, 76e6),
    # Tsai and Hahn, Introduction to Composite Materials: T300/5208 and Scotchply 1002.
    "carbon-t300": Material(1600.0, 0.28, None, None, 181e9, 10.3e9, 7.17e9, None, 1500e6, 1500e6, 40e6, 246e6, 68e6),
    "e-glass": Material(1800.0, 0.26, None, None, 38.6e9, 8.27e9, 4.14e9, None, 1062e6, 610e6, 31e6, 118e6, 72e6),
}

# Across the fibres a ply is about isotropic, with a Poisson's ratio near this.
_TRANSVERSE_POISSON = 0.45


def material_of(wing: Design, wall: Design) -> Design:
    """A wall's material. The wing's own go before the built-in ones."""
    return (BUILT_IN | wing.materials)[wall.material]


def elastic(material: Design, mass_factor: float = 1.0) -> laminate.Material:
    """The stiffness and the density, which carries the structure's `mass_factor`."""
    density = mass_factor * material.density
    if material.modulus is not None:
        isotropic = laminate.Material.isotropic(material.modulus, material.poisson, density)
        shear = material.g12
        return isotropic if shear is None else isotropic._replace(g12=shear, g13=shear, g23=shear)
    g23 = material.e2 / (2 + 2 * _TRANSVERSE_POISSON) if material.g23 is None else material.g23
    return laminate.Material(material.e1, material.e2, material.g12, material.g12, g23, material.poisson, density)


def has_criterion(wall: Design, material: Design) -> bool:
    """Whether there is anything to hold the wall's strains against."""
    return any(value is not None for value in (wall.strain_limit, material.strength, material.shear))


def criterion(wall: Design, material: Design) -> Array | None:
    """A wall's failure criterion. Von Mises's, the default for a metal, is the isotropic case of Tsai and Wu's."""
    if not has_criterion(wall, material):
        return None
    if (limit := wall.strain_limit) is not None:
        return strength.max_strain(strength.Allowables(limit, limit, limit, limit, 2 * limit))
    if material.strength is None:
        stresses = strength.Allowables(*(getattr(material, name) for name in PLY_STRENGTHS))
    else:
        stresses = strength.Allowables.isotropic(material.strength)
    if wall.criterion == "max-strain":
        return strength.max_strain(stresses.as_strains(elastic(material)))
    return strength.tsai_wu(elastic(material), stresses)
