<?xml version="1.0" encoding="UTF-8"?>

<!-- generated on 2026-12-20T21:29:22.086028+00:00 by Eclipse SUMO sumo 1.28.0
<sumoConfiguration xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/sumoConfiguration.xsd">

    <input>
        <net-file value="grid.net.xml"/>
        <route-files value="cars.rou.xml"/>
    </input>

    <output>
        <fcd-output value="fcd.xml"/>
        <fcd-output.attributes value="x,y"/>
    </output>

    <time>
        <end value="31"/>
    </time>

    <report>
        <no-step-log value="true"/>
    </report>

</sumoConfiguration>
-->

<fcd-export xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/fcd_file.xsd">
    <timestep time="0.00">
        <vehicle id="east.0" x="12.30" y="118.40"/>
    </timestep>
    <timestep time="1.00">
        <vehicle id="east.0" x="26.63" y="118.40"/>
        <vehicle id="north.0" x="121.60" y="12.30"/>
    </timestep>
    <timestep time="2.00">
        <vehicle id="east.0" x="40.76" y="118.40"/>
        <vehicle id="north.0" x="121.60" y="24.40"/>
        <vehicle id="west.0" x="227.70" y="121.60"/>
    </timestep>
    <timestep time="3.00">
        <vehicle id="east.0" x="55.47" y="118.40"/>
        <vehicle id="north.0" x="121.60" y="37.20"/>
        <vehicle id="west.0" x="214.18" y="121.60"/>
    </timestep>
    <timestep time="4.00">
        <vehicle id="east.0" x="69.77" y="118.40"/>
        <vehicle id="east.1" x="12.30" y="118.40"/>
        <vehicle id="north.0" x="121.60" y="50.21"/>
        <vehicle id="west.0" x="200.17" y="121.60"/>
    </timestep>
    <timestep time="5.00">
        <vehicle id="east.0" x="83.83" y="118.40"/>
        <vehicle id="east.1" x="27.04" y="118.40"/>
        <vehicle id="north.0" x="121.60" y="63.07"/>
        <vehicle id="north.1" x="121.60" y="12.30"/>
        <vehicle id="west.0" x="187.37" y="121.60"/>
    </timestep>
    <timestep time="6.00">
        <vehicle id="east.0" x="96.73" y="118.40"/>
        <vehicle id="east.1" x="41.24" y="118.40"/>
        <vehicle id="north.0" x="121.60" y="75.96"/>
        <vehicle id="north.1" x="121.60" y="25.41"/>
        <vehicle id="west.0" x="173.74" y="121.60"/>
        <vehicle id="west.1" x="227.70" y="121.60"/>
    </timestep>
    <timestep time="7.00">
        <vehicle id="east.0" x="106.04" y="118.40"/>
        <vehicle id="east.1" x="56.27" y="118.40"/>
        <vehicle id="north.0" x="121.60" y="88.74"/>
        <vehicle id="north.1" x="121.60" y="39.64"/>
        <vehicle id="west.0" x="160.04" y="121.60"/>
        <vehicle id="west.1" x="217.11" y="121.60"/>
    </timestep>
    <timestep time="8.00">
        <vehicle id="east.0" x="110.85" y="118.40"/>
        <vehicle id="east.1" x="70.41" y="118.40"/>
        <vehicle id="east.2" x="12.30" y="118.40"/>
        <vehicle id="north.0" x="121.60" y="101.22"/>
        <vehicle id="north.1" x="121.60" y="53.66"/>
        <vehicle id="west.0" x="146.57" y="121.60"/>
        <vehicle id="west.1" x="206.66" y="121.60"/>
    </timestep>
    <timestep time="9.00">
        <vehicle id="east.0" x="111.97" y="118.40"/>
        <vehicle id="east.1" x="84.25" y="118.40"/>
        <vehicle id="east.2" x="26.13" y="118.40"/>
        <vehicle id="north.0" x="121.60" y="114.13"/>
        <vehicle id="north.1" x="121.60" y="67.66"/>
        <vehicle id="north.2" x="121.60" y="12.30"/>
        <vehicle id="west.0" x="136.69" y="121.60"/>
        <vehicle id="west.1" x="195.46" y="121.60"/>
    </timestep>
    <timestep time="10.00">
        <vehicle id="east.0" x="112.62" y="118.40"/>
        <vehicle id="east.1" x="94.42" y="118.40"/>
        <vehicle id="east.2" x="40.55" y="118.40"/>
        <vehicle id="north.0" x="121.60" y="127.03"/>
        <vehicle id="north.1" x="121.60" y="81.00"/>
        <vehicle id="north.2" x="121.60" y="24.49"/>
        <vehicle id="west.0" x="130.85" y="121.60"/>
        <vehicle id="west.1" x="184.47" y="121.60"/>
        <vehicle id="west.2" x="227.70" y="121.60"/>
    </timestep>
    <timestep time="11.00">
        <vehicle id="east.0" x="112.68" y="118.40"/>
        <vehicle id="east.1" x="100.94" y="118.40"/>
        <vehicle id="east.2" x="54.55" y="118.40"/>
        <vehicle id="north.0" x="121.60" y="138.98"/>
        <vehicle id="north.1" x="121.60" y="95.00"/>
        <vehicle id="north.2" x="121.60" y="36.51"/>
        <vehicle id="west.0" x="128.06" y="121.60"/>
        <vehicle id="west.1" x="173.74" y="121.60"/>
        <vehicle id="west.2" x="215.05" y="121.60"/>
    </timestep>
    <timestep time="12.00">
        <vehicle id="east.0" x="112.70" y="118.40"/>
        <vehicle id="east.1" x="104.05" y="118.40"/>
        <vehicle id="east.2" x="68.59" y="118.40"/>
        <vehicle id="east.3" x="12.30" y="118.40"/>
        <vehicle id="north.0" x="121.60" y="151.63"/>
        <vehicle id="north.1" x="121.60" y="108.40"/>
        <vehicle id="north.2" x="121.60" y="47.95"/>
        <vehicle id="west.0" x="127.54" y="121.60"/>
        <vehicle id="west.1" x="163.35" y="121.60"/>
        <vehicle id="west.2" x="202.38" y="121.60"/>
    </timestep>
    <timestep time="13.00">
        <vehicle id="east.0" x="112.70" y="118.40"/>
        <vehicle id="east.1" x="105.01" y="118.40"/>
        <vehicle id="east.2" x="81.46" y="118.40"/>
        <vehicle id="east.3" x="23.57" y="118.40"/>
        <vehicle id="north.0" x="121.60" y="164.58"/>
        <vehicle id="north.1" x="121.60" y="122.52"/>
        <vehicle id="north.2" x="121.60" y="59.64"/>
        <vehicle id="north.3" x="121.60" y="12.30"/>
        <vehicle id="west.0" x="127.33" y="121.60"/>
        <vehicle id="west.1" x="152.22" y="121.60"/>
        <vehicle id="west.2" x="189.76" y="121.60"/>
    </timestep>
    <timestep time="14.00">
        <vehicle id="east.0" x="112.70" y="118.40"/>
        <vehicle id="east.1" x="105.11" y="118.40"/>
        <vehicle id="east.2" x="91.12" y="118.40"/>
        <vehicle id="east.3" x="35.23" y="118.40"/>
        <vehicle id="north.0" x="121.60" y="177.35"/>
        <vehicle id="north.1" x="121.60" y="136.28"/>
        <vehicle id="north.2" x="121.60" y="71.53"/>
        <vehicle id="north.3" x="121.60" y="27.03"/>
        <vehicle id="west.0" x="127.30" y="121.60"/>
        <vehicle id="west.1" x="143.04" y="121.60"/>
        <vehicle id="west.2" x="177.79" y="121.60"/>
        <vehicle id="west.3" x="227.70" y="121.60"/>
    </timestep>
    <timestep time="15.00">
        <vehicle id="east.0" x="112.70" y="118.40"/>
        <vehicle id="east.1" x="105.17" y="118.40"/>
        <vehicle id="east.2" x="96.27" y="118.40"/>
        <vehicle id="east.3" x="46.49" y="118.40"/>
        <vehicle id="north.0" x="121.60" y="190.07"/>
        <vehicle id="north.1" x="121.60" y="150.32"/>
        <vehicle id="north.2" x="121.60" y="82.72"/>
        <vehicle id="north.3" x="121.60" y="41.75"/>
        <vehicle id="west.0" x="127.30" y="121.60"/>
        <vehicle id="west.1" x="137.45" y="121.60"/>
        <vehicle id="west.2" x="165.34" y="121.60"/>
        <vehicle id="west.3" x="213.90" y="121.60"/>
    </timestep>
    <timestep time="16.00">
        <vehicle id="east.0" x="112.70" y="118.40"/>
        <vehicle id="east.1" x="105.20" y="118.40"/>
        <vehicle id="east.2" x="97.03" y="118.40"/>
        <vehicle id="east.3" x="57.42" y="118.40"/>
        <vehicle id="north.0" x="121.60" y="202.32"/>
        <vehicle id="north.1" x="121.60" y="163.39"/>
        <vehicle id="north.2" x="121.60" y="94.16"/>
        <vehicle id="north.3" x="121.60" y="56.55"/>
        <vehicle id="west.0" x="127.30" y="121.60"/>
        <vehicle id="west.1" x="135.06" y="121.60"/>
        <vehicle id="west.2" x="154.21" y="121.60"/>
        <vehicle id="west.3" x="199.98" y="121.60"/>
    </timestep>
    <timestep time="17.00">
        <vehicle id="east.0" x="112.70" y="118.40"/>
        <vehicle id="east.1" x="105.20" y="118.40"/>
        <vehicle id="east.2" x="97.42" y="118.40"/>
        <vehicle id="east.3" x="68.91" y="118.40"/>
        <vehicle id="north.0" x="121.60" y="214.49"/>
        <vehicle id="north.1" x="121.60" y="176.48"/>
        <vehicle id="north.2" x="121.60" y="106.08"/>
        <vehicle id="north.3" x="121.60" y="71.23"/>
        <vehicle id="west.0" x="127.30" y="121.60"/>
        <vehicle id="west.1" x="134.88" y="121.60"/>
        <vehicle id="west.2" x="146.68" y="121.60"/>
        <vehicle id="west.3" x="186.14" y="121.60"/>
    </timestep>
    <timestep time="18.00">
        <vehicle id="east.0" x="112.70" y="118.40"/>
        <vehicle id="east.1" x="105.20" y="118.40"/>
        <vehicle id="east.2" x="97.67" y="118.40"/>
        <vehicle id="east.3" x="80.11" y="118.40"/>
        <vehicle id="north.0" x="121.60" y="227.06"/>
        <vehicle id="north.1" x="121.60" y="190.43"/>
        <vehicle id="north.2" x="121.60" y="118.16"/>
        <vehicle id="north.3" x="121.60" y="86.29"/>
        <vehicle id="west.0" x="127.30" y="121.60"/>
        <vehicle id="west.1" x="134.82" y="121.60"/>
        <vehicle id="west.2" x="142.46" y="121.60"/>
        <vehicle id="west.3" x="172.73" y="121.60"/>
    </timestep>
    <timestep time="19.00">
        <vehicle id="east.0" x="112.70" y="118.40"/>
        <vehicle id="east.1" x="105.20" y="118.40"/>
        <vehicle id="east.2" x="97.69" y="118.40"/>
        <vehicle id="east.3" x="86.81" y="118.40"/>
        <vehicle id="north.1" x="121.60" y="204.21"/>
        <vehicle id="north.2" x="121.60" y="129.83"/>
        <vehicle id="north.3" x="121.60" y="100.41"/>
        <vehicle id="west.0" x="127.30" y="121.60"/>
        <vehicle id="west.1" x="134.81" y="121.60"/>
        <vehicle id="west.2" x="142.37" y="121.60"/>
        <vehicle id="west.3" x="160.85" y="121.60"/>
    </timestep>
    <timestep time="20.00">
        <vehicle id="east.0" x="112.70" y="118.40"/>
        <vehicle id="east.1" x="105.20" y="118.40"/>
        <vehicle id="east.2" x="97.70" y="118.40"/>
        <vehicle id="east.3" x="89.67" y="118.40"/>
        <vehicle id="north.1" x="121.60" y="217.66"/>
        <vehicle id="north.2" x="121.60" y="141.32"/>
        <vehicle id="north.3" x="121.60" y="114.70"/>
        <vehicle id="west.0" x="127.30" y="121.60"/>
        <vehicle id="west.1" x="134.80" y="121.60"/>
        <vehicle id="west.2" x="142.31" y="121.60"/>
        <vehicle id="west.3" x="153.48" y="121.60"/>
    </timestep>
    <timestep time="21.00">
        <vehicle id="east.0" x="114.94" y="118.40"/>
        <vehicle id="east.1" x="105.20" y="118.40"/>
        <vehicle id="east.2" x="97.70" y="118.40"/>
        <vehicle id="east.3" x="90.17" y="118.40"/>
        <vehicle id="north.1" x="121.60" y="231.00"/>
        <vehicle id="north.2" x="121.60" y="153.58"/>
        <vehicle id="north.3" x="121.60" y="128.04"/>
        <vehicle id="west.0" x="127.30" y="121.60"/>
        <vehicle id="west.1" x="134.80" y="121.60"/>
        <vehicle id="west.2" x="142.31" y="121.60"/>
        <vehicle id="west.3" x="150.60" y="121.60"/>
    </timestep>
    <timestep time="22.00">
        <vehicle id="east.0" x="118.51" y="118.40"/>
        <vehicle id="east.1" x="106.62" y="118.40"/>
        <vehicle id="east.2" x="97.70" y="118.40"/>
        <vehicle id="east.3" x="90.18" y="118.40"/>
        <vehicle id="north.2" x="121.60" y="164.74"/>
        <vehicle id="north.3" x="121.60" y="142.02"/>
        <vehicle id="west.0" x="127.30" y="121.60"/>
        <vehicle id="west.1" x="134.80" y="121.60"/>
        <vehicle id="west.2" x="142.31" y="121.60"/>
        <vehicle id="west.3" x="150.10" y="121.60"/>
    </timestep>
    <timestep time="23.00">
        <vehicle id="east.0" x="123.95" y="118.40"/>
        <vehicle id="east.1" x="109.34" y="118.40"/>
        <vehicle id="east.2" x="98.49" y="118.40"/>
        <vehicle id="east.3" x="90.19" y="118.40"/>
        <vehicle id="north.2" x="121.60" y="176.37"/>
        <vehicle id="north.3" x="121.60" y="153.98"/>
        <vehicle id="west.0" x="127.30" y="121.60"/>
        <vehicle id="west.1" x="134.80" y="121.60"/>
        <vehicle id="west.2" x="142.30" y="121.60"/>
        <vehicle id="west.3" x="149.81" y="121.60"/>
    </timestep>
    <timestep time="24.00">
        <vehicle id="east.0" x="131.42" y="118.40"/>
        <vehicle id="east.1" x="114.25" y="118.40"/>
        <vehicle id="east.2" x="100.56" y="118.40"/>
        <vehicle id="east.3" x="90.85" y="118.40"/>
        <vehicle id="north.2" x="121.60" y="188.24"/>
        <vehicle id="north.3" x="121.60" y="165.43"/>
        <vehicle id="west.0" x="127.30" y="121.60"/>
        <vehicle id="west.1" x="134.80" y="121.60"/>
        <vehicle id="west.2" x="142.30" y="121.60"/>
        <vehicle id="west.3" x="149.81" y="121.60"/>
    </timestep>
    <timestep time="25.00">
        <vehicle id="east.0" x="140.68" y="118.40"/>
        <vehicle id="east.1" x="120.84" y="118.40"/>
        <vehicle id="east.2" x="104.81" y="118.40"/>
        <vehicle id="east.3" x="92.98" y="118.40"/>
        <vehicle id="north.2" x="121.60" y="199.99"/>
        <vehicle id="north.3" x="121.60" y="177.50"/>
        <vehicle id="west.0" x="127.30" y="121.60"/>
        <vehicle id="west.1" x="134.80" y="121.60"/>
        <vehicle id="west.2" x="142.30" y="121.60"/>
        <vehicle id="west.3" x="149.80" y="121.60"/>
    </timestep>
    <timestep time="26.00">
        <vehicle id="east.0" x="151.90" y="118.40"/>
        <vehicle id="east.1" x="129.72" y="118.40"/>
        <vehicle id="east.2" x="110.51" y="118.40"/>
        <vehicle id="east.3" x="96.97" y="118.40"/>
        <vehicle id="north.2" x="121.60" y="211.14"/>
        <vehicle id="north.3" x="121.60" y="189.82"/>
        <vehicle id="west.0" x="127.30" y="121.60"/>
        <vehicle id="west.1" x="134.80" y="121.60"/>
        <vehicle id="west.2" x="142.30" y="121.60"/>
        <vehicle id="west.3" x="149.80" y="121.60"/>
    </timestep>
    <timestep time="27.00">
        <vehicle id="east.0" x="164.86" y="118.40"/>
        <vehicle id="east.1" x="140.50" y="118.40"/>
        <vehicle id="east.2" x="118.28" y="118.40"/>
        <vehicle id="east.3" x="102.76" y="118.40"/>
        <vehicle id="north.2" x="121.60" y="222.55"/>
        <vehicle id="north.3" x="121.60" y="201.80"/>
        <vehicle id="west.0" x="127.30" y="121.60"/>
        <vehicle id="west.1" x="134.80" y="121.60"/>
        <vehicle id="west.2" x="142.30" y="121.60"/>
        <vehicle id="west.3" x="149.80" y="121.60"/>
    </timestep>
    <timestep time="28.00">
        <vehicle id="east.0" x="179.16" y="118.40"/>
        <vehicle id="east.1" x="153.72" y="118.40"/>
        <vehicle id="east.2" x="128.22" y="118.40"/>
        <vehicle id="east.3" x="109.73" y="118.40"/>
        <vehicle id="north.3" x="121.60" y="212.60"/>
        <vehicle id="west.0" x="127.30" y="121.60"/>
        <vehicle id="west.1" x="134.80" y="121.60"/>
        <vehicle id="west.2" x="142.30" y="121.60"/>
        <vehicle id="west.3" x="149.80" y="121.60"/>
    </timestep>
    <timestep time="29.00">
        <vehicle id="east.0" x="192.87" y="118.40"/>
        <vehicle id="east.1" x="168.74" y="118.40"/>
        <vehicle id="east.2" x="140.37" y="118.40"/>
        <vehicle id="east.3" x="118.47" y="118.40"/>
        <vehicle id="north.3" x="121.60" y="225.47"/>
        <vehicle id="west.0" x="127.30" y="121.60"/>
        <vehicle id="west.1" x="134.80" y="121.60"/>
        <vehicle id="west.2" x="142.30" y="121.60"/>
        <vehicle id="west.3" x="149.80" y="121.60"/>
    </timestep>
    <timestep time="30.00">
        <vehicle id="east.0" x="206.34" y="118.40"/>
        <vehicle id="east.1" x="182.43" y="118.40"/>
        <vehicle id="east.2" x="154.57" y="118.40"/>
        <vehicle id="east.3" x="129.69" y="118.40"/>
        <vehicle id="west.0" x="125.25" y="121.32"/>
        <vehicle id="west.1" x="134.80" y="121.60"/>
        <vehicle id="west.2" x="142.30" y="121.60"/>
        <vehicle id="west.3" x="149.80" y="121.60"/>
    </timestep>
</fcd-export>
