import { PrismaPg } from '@prisma/adapter-pg';
import { type Order, Prisma, PrismaClient } from './generated/client';
import type { Open } from './process';

export const open: Open<Order> = async (connection, storable) => {
  const prisma = new PrismaClient({ adapter: new PrismaPg(connection) });
  storable(Prisma.Decimal, {
    name: 'Decimal',
    write: (amount) => amount.toString(),
    read: (text) => new Prisma.Decimal(text),
  });
  return {
    async seed() {
      await prisma.$executeRaw`CREATE TABLE "Order" (id int PRIMARY KEY, total numeric, at timestamp, bytes bytea)`;
      await prisma.order.create({
        data: { id: 1, total: '12345678901234567.89', at: new Date(5), bytes: Uint8Array.of(1) },
      });
    },
    load: () => prisma.order.findUniqueOrThrow({ where: { id: 1 } }),
    describe: (order) => ({ sent: JSON.stringify(order), isDecimal: Prisma.Decimal.isDecimal(order.total) }),
    async change({ total }) {
      return (await prisma.order.update({ where: { id: 1 }, data: { total: total.plus('0.01') } })).total.toFixed();
    },
  };
};
