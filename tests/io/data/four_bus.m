function grid = four_bus
% A made-up grid with most of what a case file can hold; it's in Århus.
grid.version = '2';
grid.baseMVA = 200/2;
grid.bus = [ % loads in kW
	10	3	0	0	0	0	1	1.02	0	230	1	1.1	0.9;
	20	2	20e3	5e3	0	0	1	1	-1.5	230	1	1.1	0.9;
	35	1	90000	30000	2	19.5	2	.98	-4	115	3	1.05	0.95;
	7	4	1000	0	0	0	2	1	0	115	3	1.1	0.9;
];
grid.gen = [
	10	50	0	Inf	-Inf	1.02	120	1	150	10	0	0	0	0	0	0	0	4	0	0	0;
	20	60	0	60	-40	1.01	90	1	80	0	0	80	-40	60	-20	30	0	0	0	0	0;
	35	-5	-2	0	-8	1	100	1	0	-20	0	0	0	0	0	0	0	0	0	0	0;
];
grid.branch = [
	10	20	0.01	0.08	0.1	100	110	120	0	0	1	-30	30;
	20	10	0.01	0.08	0.1	0	0	0	0	0	0	0	0;
	20	35	0.002	0.1	0	90	0	0	0.975	0	1	-360	360;
	10	35	0.002	0.1	0	90	0	0	0	-2	1	0	25;
	35	7	0.02	0.2	0	0	0	0	0	0	1	-360	360;
];
grid.gencost = [
	2	500	0	3	0.02	20	100	0	0	0;
	1	0	0	3	0	0	40	700	80	1900;
	2	0	0	2	45	0	0	0	0	0;
];
grid.dcline = [10 35 1 5 4 0 0 1 1 0 10 -1 2 -3 4 0.5 0.02];
grid.dclinecost = [2 0 0 2 0.25 0];
grid.bus_name = {
	'Århus';
	'O''Neill; 50%';
	'Mill } Road';
	'Spare';
};
grid.genfuel = {'coal'; 'ng'; 'dl'};
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, ...
    PD, QD] = idx_bus;
grid.bus(:, [PD, QD]) = grid.bus(:, [PD QD]) / 1e3;
