files:
  - url: http://files.test/v1/$%7Bodd%7D:%20yes
    dest: "./$${odd}: yes"
    sha256: f6936912184481f5edd4c304ce27c5a1a827804fc7f329f43d273b8621870776
  - url: http://files.test/v1/0123
    dest: "0123"
    sha256: ab929fcd5594037960792ea0b98caf5fdaf6b60645e4ef248c28db74260f393e
  - url: http://files.test/v1/a.txt
    dest: a.txt
    sha256: 2c8b08da5ce60398e1f19af0e5dccc744df274b826abe585eaba68c525434806
  - url: http://files.test/v1/sub/b%20c%23.txt
    dest: sub/b c#.txt
    sha256: 27dd8ed44a83ff94d557f9fd0412ed5a8cbca69ea04922d88c01184a07300a5a
