<?xml version="1.0" encoding="UTF-8"?>
<testResults version="1.2">
<httpSample t="400" ts="1711368000100" lb="/checkout/1" rc="200" rm="OK"/>
<httpSample t="20" ts="1711368001350" lb="/" rc="200" rm="OK"/>
<httpSample t="130" ts="1711368002000" lb="/export/all" rc="200" rm="OK"/>
<httpSample t="75" ts="1711368002500" lb="/health" rc="200" rm="OK"/>
</testResults>
