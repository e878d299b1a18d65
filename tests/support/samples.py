"""Text other than English prose: source code, other scripts, and awkward strings."""

import inspect
import textwrap

CODE = inspect.getsource(textwrap)

MULTILINGUAL = [
    "Über den Flüssen liegt am frühen Morgen Nebel, und die Straßen sind noch leer.",
    "¿Cuántos años tardó el pequeño pueblo en construir su estación? ¡Más de veinte!",
    "Утром над рекой стоял туман, и улицы города были ещё совсем пустыми.",
    "清晨的河面上有一层薄雾，城里的街道上还没有人。",
    "朝早く、川の上には霧がかかっていて、町の通りにはまだ誰もいなかった。",
    "في الصباح الباكر كان الضباب يغطي النهر، وكانت الشوارع خالية.",
    "सुबह नदी के ऊपर कोहरा था और शहर की सड़कें अभी खाली थीं।",
    "Sáng sớm, sương mù phủ kín dòng sông và đường phố vẫn còn vắng người.",
]

AWKWARD = [
    "",
    " ",
    "a , b . do n't",
    "  two spaces at each end  ",
    "line\r\nline\rline\n\n\ttab\0nul\x7f\x85\xa0\xad",
    "ne\u0301 né \u2423 \u0120the \u010a \u2581the ##ing <0x41> \ufffd \ufeff",
    "👩‍👩‍👧 🙂 𝔘",
    r"\ . + * ? ( ) | [ ] { } ^ $ a{2} [a-z] \d (?:x) # &&",
]
