from stefdi.core.modelfile import unpack
from stefdi.core.sections import Kind
from tools.verify import seeds


def test_the_fuzzers_start_from_every_section_and_boot_every_kind_of_model():
    kinds = {section.kind for model in seeds.models() for section in unpack(model)}
    assert kinds == set(Kind) - {Kind.DESCRIPTION}
    firsts = [unpack(bytes(model))[2].kind for model in seeds.boot_models()]
    assert firsts == [Kind.CONDITIONS, Kind.FORECASTER, Kind.MONITOR, Kind.MONITOR]
    assert Kind.RELATIONS in dict(unpack(bytes(seeds.boot_models()[-1])))
