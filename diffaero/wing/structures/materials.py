"""The built-in materials, their checks, and what a wall takes from one. docs/wing-file.md gives the sources."""

from jax import Array

from diffaero.errors import InputError
from diffaero.physics.structures import laminate, strength
from diffaero.wing.parameters import Design, Scalar, Vector
from diffaero.wing.schema import Material, Wall, given_keys, require_all_or_none, require_one

PLY_STRENGTHS = strength.Allowables._fields

# Typical values at room temperature, not design allowables.
BUILT_IN: dict[str, Material[float]] = {
    "aluminium-7075": Material(density=2810.0, poisson=0.33, modulus=71.7e9, strength=503e6),
    # Daniel and Ishai, Engineering Mechanics of Composite Materials: AS4/3501-6.
    "carbon-as4": Material(
        density=1600.0,
        poisson=0.27,
        e1=147e9,
        e2=10.3e9,
        g12=7.0e9,
        g23=3.7e9,
        tension_1=2280e6,
        compression_1=1725e6,
        tension_2=57e6,
        compression_2=228e6,
        shear=76e6,
    ),
    # Tsai and Hahn, Introduction to Composite Materials: T300/5208 and Scotchply 1002.
    "carbon-t300": Material(
        density=1600.0,
        poisson=0.28,
        e1=181e9,
        e2=10.3e9,
        g12=7.17e9,
        tension_1=1500e6,
        compression_1=1500e6,
        tension_2=40e6,
        compression_2=246e6,
        shear=68e6,
    ),
    "e-glass": Material(
        density=1800.0,
        poisson=0.26,
        e1=38.6e9,
        e2=8.27e9,
        g12=4.14e9,
        tension_1=1062e6,
        compression_1=610e6,
        tension_2=31e6,
        compression_2=118e6,
        shear=72e6,
    ),
}

# Across the fibres a ply is about isotropic, with a Poisson's ratio near this.
_TRANSVERSE_POISSON = 0.45
_LEAST_STRESSES = {"modulus": 1e6, "e1": 1e6, "strength": 1e4} | dict.fromkeys(PLY_STRENGTHS, 1e4)
"""Pa. These are below any foam's, and above any material's in MPa."""


def material_of(design: Design, wall: Wall[Scalar, Vector]) -> Material[Scalar]:
    """A wall's material. The wing's own go before the built-in ones."""
    if wall.material in design.materials:
        return design.materials[wall.material]
    return BUILT_IN[wall.material]


def check_material(material: Material[float]) -> None:
    """Refuse keys that do not fit together, and numbers that look like the wrong unit."""
    require_one(material, "modulus", "e1")
    require_all_or_none(material, *PLY_STRENGTHS)
    require_one(material, "strength", "shear", optional=True)
    for key in given_keys(material, *_LEAST_STRESSES):
        stress = getattr(material, key)
        if stress < _LEAST_STRESSES[key]:
            raise InputError(f"{key} is {stress:g}, which looks like MPa or GPa. Give it in Pa.")
    if 0.1 < material.density < 10:  # Less than that may be meant, for a part without mass.
        raise InputError(f"density is {material.density:g}, which looks like g/cm³. Give it in kg/m³.")
    if material.e1 is None:
        if extra := given_keys(material, "e2", "g23"):
            raise InputError(f"It has modulus, so it is isotropic. Remove {extra[0]}, or give e1 in place of modulus.")
        return
    require_all_or_none(material, "e1", "e2", "g12")
    assert material.e2 is not None
    if material.poisson**2 * material.e2 >= material.e1:
        raise InputError("Its stiffness is not positive. Give the modulus along the fibres as e1.")


def elastic(material: Material[Scalar], mass_factor: Scalar = 1.0) -> laminate.Material:
    """The stiffness and the density, which carries the structure's `mass_factor`."""
    density = mass_factor * material.density
    if material.modulus is not None:
        isotropic = laminate.Material.isotropic(material.modulus, material.poisson, density)
        shear = material.g12
        return isotropic if shear is None else isotropic._replace(g12=shear, g13=shear, g23=shear)
    assert material.e1 is not None
    assert material.e2 is not None
    assert material.g12 is not None
    g23 = material.e2 / (2 + 2 * _TRANSVERSE_POISSON) if material.g23 is None else material.g23
    return laminate.Material(material.e1, material.e2, material.g12, material.g12, g23, material.poisson, density)


def has_criterion(wall: Wall[Scalar, Vector], material: Material[Scalar]) -> bool:
    """Whether there is anything to hold the wall's strains against."""
    return any(value is not None for value in (wall.strain_limit, material.strength, material.shear))


def criterion(wall: Wall[Scalar, Vector], material: Material[Scalar]) -> Array | None:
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
