module greenfork/benches

go 1.22
