<routes>
  <flow id="east" begin="0" period="4" number="4" from="A1B1" to="B1C1" departSpeed="max"/>
  <flow id="north" begin="1" period="4" number="4" from="B0B1" to="B1B2" departSpeed="max"/>
  <flow id="west" begin="2" period="4" number="4" from="C1B1" to="B1B0" departSpeed="max"/>
</routes>
