realtime:
  services:
    - class: org.yamcs.StreamTmPacketProvider
    - class: org.yamcs.StreamTcCommandReleaser
    - class: org.yamcs.algorithms.AlgorithmManager # runs the commands' verifiers
  config:
    subscribeAll: true
    alarm:
      parameterCheck: true
      parameterServer: enabled

# Replays: one that an operator starts, one that fills the parameter archive, and one for a query.
Archive: &replay
  services:
    - class: org.yamcs.tctm.ReplayService
ParameterArchive: *replay
ArchiveRetrieval: *replay
