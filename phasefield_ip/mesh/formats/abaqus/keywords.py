"""What the reader does with each keyword. Names are in lower case, without blanks.

A keyword that is in none of these tables stops a run, unless it is in a material or a step.
"""


def _names(text: str) -> frozenset[str]:
    return frozenset(name.replace(" ", "").strip() for name in text.split(","))


MESH_OPTIONS = {
    "instance": _names("name, part"),
    "system": frozenset[str](),
    "node": _names("nset, system, input"),
    "element": _names("type, elset, input, offset, solid element numbering"),
    "nset": _names("nset, elset, instance, generate, internal, unsorted, input"),
    "elset": _names("elset, instance, generate, internal, unsorted, input"),
    "ngen": _names("nset, line, system, input"),
    "nfill": _names("nset, bias, input"),
    "ncopy": _names("old set, new set, change number, shift, multiple, reflect, input"),
    "elgen": _names("elset, input"),
    "elcopy": _names("old set, new set, element shift, shift nodes"),
}
"""The keywords that build the mesh, with the options that are honoured. Any other is refused."""

SECTIONS = _names("solid section, shell section, membrane section")
COUPLINGS = _names("equation, mpc, coupling, kinematic coupling, distributing coupling, rigid body")
CONSTRAINTS = COUPLINGS | _names("tie, kinematic, distributing")
READ = frozenset(MESH_OPTIONS) | SECTIONS | CONSTRAINTS | _names("part, surface, user element")
"""The keywords whose options and data lines are looked at."""

REFUSED = _names("""nmap, imperfection, import, adjust, parameter shape variation,
    symmetric model generation""")
"""The keywords that move or make nodes in ways that the reader does not follow."""

WITHOUT_MECHANICS = _names("""heading, preprint, parameter, parameter dependence, end part,
    assembly, end assembly, end instance, end, end step, restart, output, node output,
    element output, contact output, energy output, integrated output, integrated output section,
    incrementation output, node print, el print, contact print, energy print, section print,
    node file, el file, contact file, energy file, section file, file format, file output, print,
    monitor, time points, filter, diagnostics, user output variables, contour integral""")

MATERIALS = _names("""material, elastic, plastic, density, depvar, user material, uel property,
        conductivity, specific heat, expansion, heat generation, inelastic heat fraction, damping,
        hyperelastic, viscoelastic, creep, rate dependent, damage initiation, damage evolution,
        damage stabilization, concrete damaged plasticity, concrete compression hardening,
        concrete tension stiffening, concrete compression damage, concrete tension damage,
        brittle cracking, brittle shear, brittle failure, drucker prager, drucker prager hardening,
        mohr coulomb, mohr coulomb hardening, user defined field, section controls,
        hourglass stiffness, physical constants""")
ANALYSIS = {
    "materials": MATERIALS | _names("orientation, distribution, distribution table"),
    "boundary conditions": _names("boundary, transform, submodel"),
    "initial conditions": _names("initial conditions"),
    "loads": _names("""cload, dload, dsload, amplitude, temperature, field, cflux, dflux, dsflux,
        film, sfilm"""),
    "steps": _names("""step, static, dynamic, visco, coupled temperature-displacement, controls,
        dynamic temperature-displacement, heat transfer, frequency, buckle, solution technique,
        solver controls, bulk viscosity, fixed mass scaling, variable mass scaling"""),
}
"""What the case file states anew. One notice covers it all."""

NOT_MODELLED = {
    keyword: reason
    for keywords, reason in {
        "contact, contact pair": "contact is not modelled. Merge the nodes of parts that are "
        "bonded, and give the supports and loads of tools in the case",
        "embedded element, rebar, rebar layer": "reinforcement must be cells that share the "
        "body's nodes",
        "model change": "the body cannot gain or lose cells during a run",
        "enrichment, debond": "only the phase field cracks; give an initial crack as [[crack]]",
        "shell to solid coupling, fastener, cyclic symmetry model, pre-tension section, "
        "foundation, fluid cavity": "such a constraint is not modelled",
        "shell general section": "a section must give its thickness, not its stiffness",
    }.items()
    for keyword in _names(keywords)
}

DETAILS = _names("""surface interaction, surface behavior, friction, cohesive behavior, gap,
    gap conductance, contact damping, contact inclusions, contact exclusions, contact controls,
    contact property assignment, contact formulation, contact initialization data,
    contact initialization assignment, surface property assignment, surface smoothing, clearance,
    mass, rotary inertia, heatcap, nonstructural mass, spring, dashpot, connector section,
    connector behavior, connector elasticity, connector damping, beam section, surface section,
    beam general section, cohesive section, gasket section, transverse shear stiffness, normal,
    nodal thickness, constraint controls, adaptive mesh controls, table collection,
    parameter table type, parameter table, property table type, property table""")
"""The keywords that act only through an element or a keyword that is judged on its own."""

KNOWN = READ.union(
    REFUSED, NOT_MODELLED, DETAILS, WITHOUT_MECHANICS, *ANALYSIS.values(), {"include"}
)
