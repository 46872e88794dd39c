A low-pass filter that feeds a load of 10 kOhm
V1 in 0 dc 0 ac 1
R1 in out {{r}}
C1 out 0 {{c}}
RL out 0 10k
.control
set numdgt=15
ac dec 2 100 100k
wrdata gain.txt db(v(out))
quit
.endc
.end
