<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model name="export">
    <annotation>
      <statements xmlns="urn:epistab:statements:1">
        <statement text="infected: I"/>
        <statement text="assume beta &lt;= 5"/>
      </statements>
    </annotation>
    <listOfCompartments>
      <compartment id="population" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="S" compartment="population" initialAmount="0.9" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="I" compartment="population" initialAmount="0.1" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="beta" value="1" constant="true"/>
      <parameter id="gamma" value="0.4" constant="true"/>
      <parameter id="mu" value="0.1" constant="true"/>
    </listOfParameters>
    <listOfRules>
      <rateRule variable="S">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus/>
            <apply>
              <minus/>
              <apply>
                <times/>
                <apply>
                  <minus/>
                  <ci> I </ci>
                </apply>
                <ci> S </ci>
                <ci> beta </ci>
              </apply>
              <apply>
                <times/>
                <ci> S </ci>
                <ci> mu </ci>
              </apply>
            </apply>
            <ci> mu </ci>
          </apply>
        </math>
      </rateRule>
      <rateRule variable="I">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <minus/>
            <apply>
              <times/>
              <ci> I </ci>
              <ci> S </ci>
              <ci> beta </ci>
            </apply>
            <apply>
              <times/>
              <ci> I </ci>
              <apply>
                <plus/>
                <ci> gamma </ci>
                <ci> mu </ci>
              </apply>
            </apply>
          </apply>
        </math>
      </rateRule>
    </listOfRules>
  </model>
</sbml>
